import type { Partition } from '../../engines/table.ts';
import type { Member } from '../../nodes/members.ts';

/** A heartbeat row for each node, by its id. */
export const members: Partition<Member> = { pk: 'nodes' };
