"""What the service can do, as the API, the command and Dask workers share it."""
