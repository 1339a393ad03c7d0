import { type Duration, RemovalPolicy, Validations } from 'aws-cdk-lib';
import type { ISecurityGroup, IVpc } from 'aws-cdk-lib/aws-ec2';
import { Effect, PolicyStatement, Role, ServicePrincipal } from 'aws-cdk-lib/aws-iam';
import * as lambda from 'aws-cdk-lib/aws-lambda';
import { LogGroup, RetentionDays } from 'aws-cdk-lib/aws-logs';
import { Construct } from 'constructs';
import type { Environment } from '../functions/lambda/environment.ts';
import { allow } from './grants.ts';

interface ControlFunctionProps {
  description: string;
  code: lambda.Code;
  timeout: Duration;
  environment: Environment;
  vpc: IVpc;
  securityGroup: ISecurityGroup;
  /** For a handler whose job schedules the next page of its work. */
  recurses?: boolean;
}

/** What Lambda needs to put a function in a VPC. */
const INTERFACE_ACTIONS = [
  'ec2:CreateNetworkInterface',
  'ec2:DescribeNetworkInterfaces',
  'ec2:DescribeSubnets',
  'ec2:DeleteNetworkInterface',
  'ec2:AssignPrivateIpAddresses',
  'ec2:UnassignPrivateIpAddresses',
];

/** Logs hold the audit lines, so they outlive the stack. */
export const keptLogs = (scope: Construct, id: string): LogGroup =>
  new LogGroup(scope, id, { retention: RetentionDays.THIRTEEN_MONTHS, removalPolicy: RemovalPolicy.RETAIN });

/** A Lambda function in the cluster's network, with a log group and a role of its own and no managed policy. */
export class ControlFunction extends Construct {
  readonly lambda: lambda.Function;

  constructor(scope: Construct, id: string, props: ControlFunctionProps) {
    super(scope, id);
    const logGroup = keptLogs(this, 'Logs');
    const role = new Role(this, 'Role', { assumedBy: new ServicePrincipal('lambda.amazonaws.com') });
    allow(role, ['logs:CreateLogStream', 'logs:PutLogEvents'], [logGroup.logGroupArn]);
    allow(role, INTERFACE_ACTIONS, ['*']);
    // This key is set on the calls that the function's code makes, and not on those that Lambda makes for it.
    const conditions = { Null: { 'lambda:SourceFunctionArn': 'false' } };
    role.addToPolicy(
      new PolicyStatement({ effect: Effect.DENY, actions: INTERFACE_ACTIONS, resources: ['*'], conditions }),
    );
    Validations.of(role).acknowledge({
      id: 'AwsSolutions-IAM5[Resource::*]',
      reason:
        "Lambda requires the network interface actions on every resource. The function's own code is denied them.",
    });

    this.lambda = new lambda.Function(this, 'Function', {
      description: props.description,
      runtime: lambda.Runtime.NODEJS_24_X,
      architecture: lambda.Architecture.ARM_64,
      memorySize: 1024,
      handler: 'index.handler',
      code: props.code,
      timeout: props.timeout,
      environment: { ...props.environment },
      role,
      logGroup,
      vpc: props.vpc,
      securityGroups: [props.securityGroup],
      recursiveLoop: props.recurses ? lambda.RecursiveLoop.ALLOW : undefined,
    });
    Validations.of(this.lambda).acknowledge({
      id: 'AwsSolutions-L1',
      reason:
        'Node.js 24 is a supported long-term release. The runtime moves with a release of Skep, and not with CDK.',
    });
  }
}
