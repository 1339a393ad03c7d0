import { BlockList, isIP } from 'node:net';

const familyOf = (address: string): 'ipv4' | 'ipv6' => (isIP(address) === 6 ? 'ipv6' : 'ipv4');
const widthOf = (address: string): number => (isIP(address) === 6 ? 128 : 32);
/** A look-up in a BlockList costs microseconds, and callers repeat. */
const MAX_REMEMBERED = 64;

/** An IPv4 or IPv6 address, with or without `/bits`. */
export function isAddressRange(text: string): boolean {
  const [address = '', bits = '0', ...rest] = text.split('/');
  return isIP(address) !== 0 && rest.length === 0 && /^\d+$/.test(bits) && Number(bits) <= widthOf(address);
}

export function addressMatcher(ranges: string[]): (address: string) => boolean {
  const list = new BlockList();
  for (const range of ranges) {
    const [address = '', bits = widthOf(address)] = range.split('/');
    list.addSubnet(address, Number(bits), familyOf(address));
  }
  const remembered = new Map<string, boolean>();
  return (address) => {
    let inside = remembered.get(address);
    if (inside === undefined) {
      inside = isIP(address) !== 0 && list.check(address, familyOf(address));
      if (remembered.size >= MAX_REMEMBERED) remembered.clear();
      remembered.set(address, inside);
    }
    return inside;
  };
}
