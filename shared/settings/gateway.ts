import { isAddressRange } from '../access/addresses.ts';
import { MIB } from '../limits.ts';
import { defineSetting, list, number } from './setting.ts';

export const GATEWAY_SETTINGS = {
  ldapHosts: defineSetting(
    'gateway.ldapHosts',
    [],
    list,
    "The LDAP servers, as host or host:port, that a tenant's or domain's identity document may name. A cluster administrator may name any.",
  ),
  ldapCacheSeconds: defineSetting(
    'gateway.ldapCacheSeconds',
    5,
    number(0, 3600),
    "Seconds for which a node trusts an LDAP directory's word on a password or on a user's groups.",
  ),
  tokenTtlHours: defineSetting(
    'gateway.tokenTTLHours',
    24,
    number(0.001, 876_000),
    'Hours for which a token lasts when its request names no expiry.',
  ),
  trustedProxies: defineSetting(
    'gateway.trustedProxies',
    [],
    list.refine((ranges) => ranges.every(isAddressRange), 'expected addresses, or ranges such as 10.0.0.0/8'),
    'The addresses or ranges of proxies whose X-Forwarded-For and X-Forwarded-Proto headers are believed.',
  ),
  auditFileBytes: defineSetting(
    'gateway.auditFileBytes',
    100 * MIB,
    number(1024),
    'The size at which audit.log is set aside as audit.log.1 and started anew.',
  ),
  auditFiles: defineSetting('gateway.auditFiles', 10, number(1, 1000), 'How many earlier audit logs a node keeps.'),
};
