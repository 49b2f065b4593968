# Ray's VM launcher on AWS. Set both ImageId fields, then from the root of the repository:
#
#   ray up cluster/aws.yaml
#
# `ray up` copies the local token to every node. The security group it makes admits only SSH
# from outside; `ray dashboard` tunnels to the Jobs API through that.
cluster_name: rsim
auth_mode: token
max_workers: 8
idle_timeout_minutes: 5

provider:
  type: aws
  region: us-west-2
  cache_stopped_nodes: false

auth:
  ssh_user: ubuntu

head_node_type: head
available_node_types:
  head:
    # No actors here: every worker waits on the driver, so it keeps the head's cores.
    resources: {CPU: 0}
    node_config:
      InstanceType: m6i.xlarge
      ImageId: ami-REPLACE  # Ubuntu 24.04, x86-64; Ray's default image is Ubuntu 18.04
      MetadataOptions: {HttpTokens: required}
      BlockDeviceMappings: &disk
        - DeviceName: /dev/sda1
          Ebs: {VolumeSize: 50, VolumeType: gp3, Encrypted: true}
  worker:
    min_workers: 0
    max_workers: 8
    resources: {}
    node_config:
      InstanceType: c6i.4xlarge
      ImageId: ami-REPLACE
      MetadataOptions: {HttpTokens: required}
      BlockDeviceMappings: *disk
      # A lost worker's blocks run elsewhere, so spot instances are safe.
      InstanceMarketOptions: {MarketType: spot}

file_mounts:
  ~/source/rsim: rsim
  ~/source/LICENSE: LICENSE
  ~/source/README.md: README.md
  ~/source/pyproject.toml: pyproject.toml
  ~/source/requirements.txt: requirements.txt
rsync_exclude: ["**/__pycache__"]

setup_commands:
  # A new instance holds apt's lock until its first boot is over.
  - cloud-init status --wait || true
  - sudo apt-get update && sudo apt-get -o DPkg::Lock::Timeout=300 install -y python3-venv
  - python3 -m venv ~/venv
  - cd ~/source && ~/venv/bin/pip install -c requirements.txt '.[ray]'
  - grep -q venv/bin/activate ~/.bashrc || echo 'source ~/venv/bin/activate' >> ~/.bashrc
head_setup_commands:
  - ~/venv/bin/pip install -c ~/source/requirements.txt boto3

# `ray stop` ends every Ray process on a machine. These machines run nothing else.
# Without the threshold, a process that solves subproblems ends after a second without one.
head_start_ray_commands:
  - ray stop
  - >-
    ulimit -n 65536; RAY_idle_worker_killing_time_threshold_ms=600000
    ray start --head --port=6379 --dashboard-host=127.0.0.1
    --disable-usage-stats --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ray stop
  - >-
    ulimit -n 65536; RAY_idle_worker_killing_time_threshold_ms=600000
    ray start --address=$RAY_HEAD_IP:6379
