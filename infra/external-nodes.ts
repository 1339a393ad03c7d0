import { type IPrincipal, PolicyStatement, Role } from 'aws-cdk-lib/aws-iam';
import { Construct } from 'constructs';
import type { ControlPlane } from './control-plane.ts';

export interface ExternalNodesProps {
  plane: ControlPlane;
  assumedBy: IPrincipal;
}

/** The role of the storage nodes that run outside this stack. infra/node/ has their systemd unit. */
export class ExternalNodes extends Construct {
  readonly role: Role;

  constructor(scope: Construct, id: string, { plane, assumedBy }: ExternalNodesProps) {
    super(scope, id);
    this.role = new Role(this, 'Role', { assumedBy, description: 'A Skep storage node outside the stack' });
    // Roles Anywhere passes on the certificate's subject in these.
    const actions = ['sts:TagSession', 'sts:SetSourceIdentity'];
    this.role.assumeRolePolicy?.addStatements(new PolicyStatement({ actions, principals: [assumedBy] }));
    plane.grantNode(this.role);
  }
}
