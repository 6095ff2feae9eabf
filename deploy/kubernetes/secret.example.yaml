# Copy this outside the repository and fill it in. Every key becomes an environment variable.
apiVersion: v1
kind: Secret
metadata:
  name: heatfield-storage
stringData:
  AWS_ACCESS_KEY_ID: replace-me
  AWS_SECRET_ACCESS_KEY: replace-me
  AWS_DEFAULT_REGION: us-east-1
  # For storage other than Amazon's:
  # AWS_ENDPOINT_URL: https://storage.example
