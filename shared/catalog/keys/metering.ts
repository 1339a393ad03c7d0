import type { Key, Partition } from '../../engines/table.ts';
import { sortableTime } from '../../ids.ts';
import type { Ledger, Meter } from '../../metering/rows.ts';
import type { TierName } from '../../metering/tiers.ts';

/** In place of a child's UUID: what a tenant or domain uses outside all of its children. */
export const OWN = '-';

/** The meter of each child of a context, by its UUID. */
export const metersUnder = (parent: string): Partition<Meter> => ({ pk: `usage#${parent}` });
export const meterKey = (parent: string, child: string): Key<Meter> => ({ pk: metersUnder(parent).pk, sk: child });

/** The history of a context's children in one tier, by period and then by child: one period of them all is a range. */
export const ledgersUnder = (parent: string, tier: TierName): Partition<Ledger> => ({ pk: `usage#${parent}#${tier}` });
export const ledgerPrefix = (start: number): string => `${sortableTime(start)}/`;
export const ledgerKey = (parent: string, tier: TierName, start: number, child: string): Key<Ledger> => ({
  pk: ledgersUnder(parent, tier).pk,
  sk: ledgerPrefix(start) + child,
});
export const childOfLedger = ({ sk }: Key): string => sk.slice(sk.indexOf('/') + 1);

/** The time before which history has been dropped. */
export const horizonKey: Key<number> = { pk: 'metering', sk: 'horizon' };

/** For each process that counts traffic, the last flush that it committed. */
export const trafficReceipts: Partition<{ flush: number; at: number }> = { pk: 'traffic-receipts' };
