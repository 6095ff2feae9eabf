# A dask scheduler runs whatever it is sent, and so does a worker. Only heatfield's own pods, pods labelled
# as its clients, and the Dask operator may reach them.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: heatfield
spec:
  podSelector:
    matchExpressions:
      - {key: dask.org/cluster-name, operator: In, values: [heatfield-run, heatfield-notebooks]}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchExpressions:
              - {key: dask.org/cluster-name, operator: In, values: [heatfield-run, heatfield-notebooks]}
        - podSelector:
            matchLabels:
              heatfield-client: "true"
    # The operator asks the scheduler how many workers it wants, and which to retire.
    - from:
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: dask-operator
          podSelector:
            matchLabels:
              app.kubernetes.io/name: dask-kubernetes-operator
      ports:
        - {protocol: TCP, port: 8786}
        - {protocol: TCP, port: 8787}
