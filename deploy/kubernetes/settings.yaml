# The settings of the batch run. Pods share no disk, so the inputs and the store are in object storage.
apiVersion: v1
kind: ConfigMap
metadata:
  name: heatfield-settings
data:
  heatfield.toml: |
    output = "s3://my-bucket/results/city.zarr"

    [lst]
    paths = "s3://my-bucket/city/lst/*.tif"

    [stations]
    path = "s3://my-bucket/city/stations.csv"

    [covariates]
    elevation = "s3://my-bucket/city/elevation.tif"
