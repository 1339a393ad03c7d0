import { execFileSync } from 'node:child_process';
import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { Duration, RemovalPolicy, Size, Stack, Validations } from 'aws-cdk-lib';
import * as ec2 from 'aws-cdk-lib/aws-ec2';
import { NetworkLoadBalancer, Protocol } from 'aws-cdk-lib/aws-elasticloadbalancingv2';
import { InstanceTarget } from 'aws-cdk-lib/aws-elasticloadbalancingv2-targets';
import { InstanceProfile, ManagedPolicy, Role, ServicePrincipal } from 'aws-cdk-lib/aws-iam';
import { Asset } from 'aws-cdk-lib/aws-s3-assets';
import { StringParameter } from 'aws-cdk-lib/aws-ssm';
import { Construct } from 'constructs';
import { madeLocally, projectRoot } from './bundles.ts';
import type { ControlPlane } from './control-plane.ts';
import { allow } from './grants.ts';

export interface NodeSpec {
  id: string;
  /** Which of the VPC's private subnets it is in, counting round. */
  subnet: number;
  /** An Amazon Linux 2023 image. Changing it replaces the instance. */
  image: string;
  instanceType: string;
  volumes: number;
  volumeGiB: number;
  volumeType: 'gp3' | 'st1' | 'sc1';
}

export interface StorageNodesProps {
  plane: ControlPlane;
  vpc: ec2.IVpc;
  nodes: NodeSpec[];
  /** The CIDR blocks that may reach SCSP and S3 on the load balancer. */
  dataClients?: string[];
  /** Those that may reach the admin port. */
  adminClients?: string[];
  /** Those of the cluster's other nodes. */
  peers?: string[];
}

/** infra/node/skep-node.service opens the same. */
const NODE_PORTS = { scsp: 8080, s3: 8090, admin: 8091, peer: 8092 };
const SERVED_PORTS = ['scsp', 's3', 'admin'] as const;

/** The built commands, what installs their dependencies, and the node's scripts and unit. */
function writeRelease(folder: string): void {
  const root = projectRoot();
  execFileSync(process.execPath, ['scripts/build.mjs', join(folder, 'dist')], { cwd: root });
  for (const path of ['package.json', 'package-lock.json', 'infra/node']) {
    cpSync(join(root, path), join(folder, path), { recursive: true });
  }
}

/** Storage nodes on EC2, each with volumes that outlive it, behind an internal network load balancer. */
export class StorageNodes extends Construct {
  readonly loadBalancer: NetworkLoadBalancer;
  readonly securityGroup: ec2.SecurityGroup;
  readonly #props: StorageNodesProps;
  readonly #profile: InstanceProfile;
  readonly #release: StringParameter;

  constructor(scope: Construct, id: string, props: StorageNodesProps) {
    super(scope, id);
    this.#props = props;
    const { plane, vpc } = props;
    this.securityGroup = new ec2.SecurityGroup(this, 'Nodes', { vpc, description: 'Skep storage nodes' });
    const peers = [this.securityGroup, plane.securityGroup, ...(props.peers ?? []).map(ec2.Peer.ipv4)];
    for (const peer of peers) this.securityGroup.addIngressRule(peer, ec2.Port.tcp(NODE_PORTS.peer), 'Peer calls');

    // The user data names this parameter and not the release, or each deployment would restart every node at once.
    const release = new Asset(this, 'Release', {
      path: join(projectRoot(), 'infra', 'node'),
      ...madeLocally('node', writeRelease),
    });
    this.#release = new StringParameter(this, 'ReleaseUrl', { stringValue: release.s3ObjectUrl });

    const role = new Role(this, 'Role', {
      assumedBy: new ServicePrincipal('ec2.amazonaws.com'),
      managedPolicies: [ManagedPolicy.fromAwsManagedPolicyName('AmazonSSMManagedInstanceCore')],
    });
    Validations.of(role).acknowledge({
      id: 'AwsSolutions-IAM4',
      reason: "Systems Manager replaces SSH for upgrades, and this is AWS's policy for its agent.",
    });
    plane.grantNode(role);
    allow(role, ['ssm:GetParameter'], [this.#release.parameterArn]);
    allow(role, ['s3:GetObject'], [release.bucket.arnForObjects(release.s3ObjectKey)]);
    this.#profile = new InstanceProfile(this, 'Profile', { role });

    this.loadBalancer = this.#balance(props.nodes.map((spec) => this.#node(spec)));
  }

  #node(spec: NodeSpec): ec2.Instance {
    const { vpc } = this.#props;
    const scope = new Construct(this, spec.id);
    const subnet = vpc.privateSubnets[spec.subnet % vpc.privateSubnets.length];
    if (!subnet) throw new Error('Storage nodes need a VPC with private subnets.');
    const volumes = Array.from({ length: spec.volumes }, (_, index) => {
      const volume = new ec2.Volume(scope, `Volume${index + 1}`, {
        volumeName: `${this.#props.plane.nodeEnvironment.SKEP_NAME}/${spec.id}/${index + 1}`,
        availabilityZone: subnet.availabilityZone,
        size: Size.gibibytes(spec.volumeGiB),
        volumeType: spec.volumeType as ec2.EbsDeviceVolumeType,
        encrypted: true,
        removalPolicy: RemovalPolicy.RETAIN,
      });
      return volume.volumeId;
    });
    const userData = this.#userData(spec.id, subnet.availabilityZone, volumes);
    const instance = new ec2.Instance(scope, 'Instance', {
      vpc,
      vpcSubnets: { subnets: [subnet] },
      instanceType: new ec2.InstanceType(spec.instanceType),
      machineImage: { getImage: () => ({ imageId: spec.image, osType: ec2.OperatingSystemType.LINUX, userData }) },
      instanceProfile: this.#profile,
      securityGroup: this.securityGroup,
      httpTokens: ec2.HttpTokens.REQUIRED,
      detailedMonitoring: true,
      disableApiTermination: true,
      blockDevices: [{ deviceName: '/dev/xvda', volume: ec2.BlockDeviceVolume.ebs(50, { encrypted: true }) }],
    });
    Validations.of(instance).acknowledge({
      id: 'CloudFormation-Validate::W9010',
      reason: 'The image is pinned, since a new one would replace every node at once.',
    });
    // Its first start downloads the release.
    instance.node.addDependency(subnet.internetConnectivityEstablished);
    volumes.forEach((volumeId, index) => {
      const device = `/dev/sd${String.fromCharCode('f'.charCodeAt(0) + index)}`;
      new ec2.CfnVolumeAttachment(scope, `Attachment${index + 1}`, {
        instanceId: instance.instanceId,
        volumeId,
        device,
      });
    });
    return instance;
  }

  #userData(id: string, zone: string, volumeIds: string[]): ec2.UserData {
    const environment = {
      ...this.#props.plane.nodeEnvironment,
      AWS_REGION: Stack.of(this).region,
      NODE_ID: id,
      NODE_ZONE: zone,
      RELEASE_PARAMETER: this.#release.parameterName,
    };
    const userData = ec2.UserData.forLinux();
    userData.addCommands(
      'set -euo pipefail',
      'mkdir -p /etc/skep',
      "cat > /etc/skep/node.env <<'END'",
      ...Object.entries(environment).map(([name, value]) => `${name}=${value}`),
      'END',
      'set -a; . /etc/skep/node.env; set +a',
      'cd "$(mktemp -d)"',
      'aws s3 cp "$(aws ssm get-parameter --name "$RELEASE_PARAMETER" --query Parameter.Value --output text)" release.zip',
      'unzip -q release.zip',
      `bash infra/node/prepare-instance.sh ${volumeIds.join(' ')}`,
    );
    return userData;
  }

  /** It passes TCP through, since an HTTP balancer would refuse SCSP's own methods and rewrite names. */
  #balance(instances: ec2.Instance[]): NetworkLoadBalancer {
    const { vpc, dataClients = [], adminClients = [] } = this.#props;
    const front = new ec2.SecurityGroup(this, 'Front', { vpc, description: 'Skep load balancer' });
    const balancer = new NetworkLoadBalancer(this, 'LoadBalancer', {
      vpc,
      vpcSubnets: { subnets: vpc.privateSubnets, onePerAz: true },
      securityGroups: [front],
      crossZoneEnabled: true,
    });
    Validations.of(balancer).acknowledge({
      id: 'AwsSolutions-ELB2',
      reason:
        "A network load balancer writes access logs only for TLS listeners. Each node's audit log has every request.",
    });
    for (const name of SERVED_PORTS) {
      const port = NODE_PORTS[name];
      for (const block of name === 'admin' ? adminClients : dataClients) {
        front.addIngressRule(ec2.Peer.ipv4(block), ec2.Port.tcp(port), name);
      }
      this.securityGroup.addIngressRule(front, ec2.Port.tcp(port), name);
      balancer.addListener(name, { port }).addTargets(name, {
        port,
        targets: instances.map((instance) => new InstanceTarget(instance, port)),
        // Policies and the audit log need the client's address.
        preserveClientIp: true,
        healthCheck: {
          protocol: Protocol.TCP,
          interval: Duration.seconds(10),
          healthyThresholdCount: 2,
          unhealthyThresholdCount: 2,
        },
      });
    }
    return balancer;
  }
}
