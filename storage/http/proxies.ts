import { isIP } from 'node:net';
import { addressMatcher } from '../../shared/access/addresses.ts';
import type { RequestRecord } from '../../shared/request-record.ts';
import { perServices, type Services } from '../../shared/services.ts';
import { GATEWAY_SETTINGS } from '../../shared/settings/gateway.ts';
import { readSetting } from '../../shared/settings/store.ts';

export const plainAddress = (address = ''): string => (/^::ffff:\d+\./i.test(address) ? address.slice(7) : address);

const withoutPort = (hop: string): string =>
  /^\[(.+)\](?::\d+)?$|^([\d.]+):\d+$/.exec(hop)?.slice(1).find(Boolean) ?? hop;

const compiled = perServices(() => ({ ranges: [] as string[], trusts: addressMatcher([]) }));

/**
 * Puts the client's address on the record of a request that came through trusted proxies. Each proxy adds to the end
 * of the header and the client can write anything before that, so it is read from the end, up to the first stranger.
 */
export async function believeProxies(services: Services, record: RequestRecord): Promise<void> {
  const ranges = await readSetting(services, GATEWAY_SETTINGS.trustedProxies);
  const proxies = compiled(services);
  if (ranges !== proxies.ranges) Object.assign(proxies, { ranges, trusts: addressMatcher(ranges) });
  if (!proxies.trusts(record.sourceIp)) return;
  const protocol = record.header('x-forwarded-proto')?.split(',').at(-1)?.trim().toLowerCase();
  if (protocol) record.secure = protocol === 'https';
  for (const hop of (record.header('x-forwarded-for') ?? '').split(',').reverse()) {
    const address = plainAddress(withoutPort(hop.trim()));
    // An unknown client must not pass for the proxy, which a policy may well trust.
    record.sourceIp = isIP(address) ? address : '';
    if (!proxies.trusts(record.sourceIp)) return;
  }
}
