"""A bucket of the test's own, on the server that scripts/s3-server has started."""
import os
import re
import uuid

VARIABLES = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_REGION", "AWS_ENDPOINT_URL")


def server_environment():
    """Refuses any server but a local one, so that tests never touch somebody's real account."""
    found = {name: os.environ.get(name, "") for name in VARIABLES}
    local = re.fullmatch(r"http://127\.0\.0\.1:\d+/?", found["AWS_ENDPOINT_URL"])
    assert local and all(found.values()), (
        'these tests need an S3 server on loopback: eval "$(scripts/s3-server start DIR)"')
    return found


class Bucket:
    """`url` is for tierfs; `client` is botocore's. The methods' keys are below the prefix."""

    def __init__(self, sandbox, prefix="backup", **create_options):
        # Imported here because it takes half a second, and most tests have no bucket.
        import botocore.config
        import botocore.session

        self.env = server_environment()
        self.endpoint = self.env["AWS_ENDPOINT_URL"].rstrip("/")
        self.port = int(self.endpoint.rpartition(":")[2])
        self.name = f"test-{uuid.uuid4().hex[:16]}"
        self.prefix = f"{prefix}/" if prefix else ""
        self.url = f"s3://{self.name}/{prefix}"
        no_files = {name: (None, None, os.devnull, None)
                    for name in ("config_file", "credentials_file")}
        session = botocore.session.Session({"profile": (None, None, None, None), **no_files})
        self.client = session.create_client(
            "s3", endpoint_url=self.endpoint, region_name=self.env["AWS_REGION"],
            aws_access_key_id=self.env["AWS_ACCESS_KEY_ID"],
            aws_secret_access_key=self.env["AWS_SECRET_ACCESS_KEY"],
            config=botocore.config.Config(proxies={}, defaults_mode="legacy",
                                          s3={"addressing_style": "path"}))
        self.client.create_bucket(Bucket=self.name, **create_options)
        sandbox.env.update(self.env)

    def _listing(self, prefix):
        pages = self.client.get_paginator("list_objects_v2")
        return [item for page in pages.paginate(Bucket=self.name, Prefix=prefix)
                for item in page.get("Contents", [])]

    def objects(self, under=""):
        """Maps keys to sizes."""
        return {item["Key"][len(self.prefix):]: item["Size"]
                for item in self._listing(self.prefix + under)}

    def get(self, key):
        return self.client.get_object(Bucket=self.name, Key=self.prefix + key)["Body"].read()

    def put(self, key, data):
        self.client.put_object(Bucket=self.name, Key=self.prefix + key, Body=data)

    def delete(self, key):
        self.client.delete_object(Bucket=self.name, Key=self.prefix + key)

    def remove(self):
        keys = [{"Key": item["Key"]} for item in self._listing("")]
        for start in range(0, len(keys), 1000):
            self.client.delete_objects(Bucket=self.name,
                                       Delete={"Objects": keys[start:start + 1000]})
        # Versions and locked objects cannot all be deleted; they go with the server.
        if "Status" not in self.client.get_bucket_versioning(Bucket=self.name):
            self.client.delete_bucket(Bucket=self.name)
