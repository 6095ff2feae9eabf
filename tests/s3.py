"""A real S3 server on loopback, with dummy keys."""

import sys
import urllib.request
from contextlib import contextmanager, suppress

import fsspec
import pytest

from tests.processes import free_port, started, wait_until

KEY_ID, SECRET = "dummy-key-id", "dummy-secret-value"


@contextmanager
def s3_server(folder):
    """Start the server, point this process and its children at it, and yield a file system on it."""
    endpoint = f"http://127.0.0.1:{(port := free_port())}"
    env = {"AWS_ENDPOINT_URL": endpoint, "AWS_ACCESS_KEY_ID": KEY_ID, "AWS_SECRET_ACCESS_KEY": SECRET}
    env |= {"AWS_DEFAULT_REGION": "us-east-1", "AWS_EC2_METADATA_DISABLED": "true", "NO_PROXY": "127.0.0.1"}
    env |= {"AWS_CONFIG_FILE": str(folder / "none"), "AWS_SHARED_CREDENTIALS_FILE": str(folder / "none")}

    def answers():
        with suppress(OSError):
            return urllib.request.urlopen(f"{endpoint}/moto-api/", timeout=5).status == 200

    command = [sys.executable, "-m", "moto.server", "--host", "127.0.0.1", "--port", port]
    with pytest.MonkeyPatch.context() as patch:
        for name, value in env.items():
            patch.setenv(name, value)
        with started(command, folder / "s3.log"):
            wait_until(answers, 60)
            kind = fsspec.get_filesystem_class("s3")
            kind.clear_instance_cache()
            yield kind(use_listings_cache=False)
            kind.clear_instance_cache()
