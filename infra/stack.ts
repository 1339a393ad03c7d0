import { CfnOutput, Fn, Stack, Validations } from 'aws-cdk-lib';
import * as ec2 from 'aws-cdk-lib/aws-ec2';
import { ArnPrincipal, type IPrincipal, ServicePrincipal } from 'aws-cdk-lib/aws-iam';
import { EmailSubscription } from 'aws-cdk-lib/aws-sns-subscriptions';
import type { Construct } from 'constructs';
import { ControlPlane } from './control-plane.ts';
import { ExternalNodes } from './external-nodes.ts';
import type { Options } from './options.ts';
import { type NodeSpec, StorageNodes } from './storage-nodes.ts';

const ZONES = 3;

function principalOf(arn: string): IPrincipal {
  if (!arn.includes(':rolesanywhere:')) return new ArnPrincipal(arn);
  return new ServicePrincipal('rolesanywhere.amazonaws.com', { conditions: { ArnEquals: { 'aws:SourceArn': arn } } });
}

function nodeSpecs({ nodes, image = '', instanceType, volumes, volumeGiB, volumeType }: Options): NodeSpec[] {
  return nodes.map((node) => ({
    ...{ image, instanceType, volumes, volumeGiB, volumeType, ...node },
    // By its number and not its place in the list, so that retiring one node moves no other.
    subnet: Number(node.id.split('-').at(-1)) - 1,
  }));
}

/** One cluster: its network, its control plane and, if asked for, its storage nodes. */
export class SkepStack extends Stack {
  constructor(scope: Construct, id: string, options: Options) {
    super(scope, id, { description: `Skep cluster "${options.name}"`, terminationProtection: true });
    const vpc = options.vpcId ? this.#givenNetwork(options.vpcId, options.subnets) : this.#newNetwork();
    const plane = new ControlPlane(this, 'ControlPlane', { name: options.name, vpc, apiClients: options.apiClients });
    if (options.alarmEmail) plane.alarmTopic.addSubscription(new EmailSubscription(options.alarmEmail));
    const outputs: Record<string, string> = {
      ...Object.fromEntries(Object.entries(plane.nodeEnvironment).map(([name, value]) => [outputName(name), value])),
      AdminPasswordSecret: plane.adminPassword.secretArn,
      AlarmTopic: plane.alarmTopic.topicArn,
    };
    if (options.nodes.length > 0) {
      const { dataClients, adminClients, externalNetworks: peers } = options;
      const nodes = nodeSpecs(options);
      const storage = new StorageNodes(this, 'Storage', { plane, vpc, nodes, dataClients, adminClients, peers });
      outputs.LoadBalancer = storage.loadBalancer.loadBalancerDnsName;
    }
    if (options.externalPrincipal) {
      const assumedBy = principalOf(options.externalPrincipal);
      outputs.ExternalNodeRole = new ExternalNodes(this, 'External', { plane, assumedBy }).role.roleArn;
    }
    for (const [name, value] of Object.entries(outputs)) new CfnOutput(this, name, { value });
  }

  /** Chosen when the stack is deployed, so that synthesis needs no account. */
  override get availabilityZones(): string[] {
    return Array.from({ length: ZONES }, (_, zone) => Fn.select(zone, Fn.getAzs()));
  }

  #newNetwork(): ec2.IVpc {
    return new ec2.Vpc(this, 'Network', {
      maxAzs: ZONES,
      subnetConfiguration: [
        { name: 'Public', subnetType: ec2.SubnetType.PUBLIC, cidrMask: 24, mapPublicIpOnLaunch: false },
        { name: 'Private', subnetType: ec2.SubnetType.PRIVATE_WITH_EGRESS, cidrMask: 20 },
      ],
      // These cost nothing, and keep the table's and the S3 feeds' traffic off the NAT gateways.
      gatewayEndpoints: {
        DynamoDb: { service: ec2.GatewayVpcEndpointAwsService.DYNAMODB },
        S3: { service: ec2.GatewayVpcEndpointAwsService.S3 },
      },
      flowLogs: { Rejected: { trafficType: ec2.FlowLogTrafficType.REJECT } },
    });
  }

  #givenNetwork(vpcId: string, subnets: string[]): ec2.IVpc {
    const pairs = subnets.map((subnet) => subnet.split('@'));
    Validations.of(this).acknowledge(
      { id: 'CloudFormation-Validate::W3010', reason: 'The zones are those of the subnets that the operator gave.' },
      {
        id: 'Annotation::@aws-cdk/aws-ec2:noSubnetRouteTableId',
        reason: 'The stack changes no route in a network that it was given.',
      },
    );
    return ec2.Vpc.fromVpcAttributes(this, 'Network', {
      vpcId,
      privateSubnetIds: pairs.map(([id = '']) => id),
      availabilityZones: pairs.map(([, zone = '']) => zone),
    });
  }
}

/** `SKEP_API_URL` gives `ApiUrl`. */
const outputName = (variable: string): string =>
  variable
    .toLowerCase()
    .replace('skep', '')
    .replace(/_(.)/g, (_, letter: string) => letter.toUpperCase());
