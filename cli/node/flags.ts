import { resolve } from 'node:path';
import { type Command, InvalidArgumentError, Option } from 'commander';
import type { Port } from '../../shared/request-record.ts';
import { wholeNumber } from '../command-line.ts';
import { addGatewayOptions, type GatewayOptions } from '../gateway-options.ts';

export type Ports = Record<Port, number>;

/** The flags of every command that runs nodes. */
export interface ServingFlags extends GatewayOptions {
  host: string;
  advertise?: string;
  ports: Ports | 'auto';
  volume?: string[];
  subcluster?: string[];
  workers?: number;
  set?: Record<string, string>;
}

const DEFAULT_PORTS = '8080,8090,8091,9100';

export function plainName(text: string): string {
  if (/^[\w.:-]{1,64}$/.test(text)) return text;
  throw new InvalidArgumentError('Use up to 64 letters, digits and . _ : -');
}

function parsePorts(text: string): Ports | 'auto' {
  if (text.toLowerCase() === 'auto') return 'auto';
  const numbers = text.split(',').map(Number);
  const [scsp = 0, s3 = 0, admin = 0, metrics = 0] = numbers;
  const valid = numbers.every((port) => Number.isInteger(port) && port > 0 && port < 65_536);
  if (valid && numbers.length === 4 && new Set(numbers).size === 4) return { scsp, s3, admin, metrics };
  throw new InvalidArgumentError('Give auto, or four different ports as SCSP,S3,ADMIN,METRICS.');
}

function addSetting(text: string, earlier: Record<string, string> = {}): Record<string, string> {
  const at = text.indexOf('=');
  if (at < 1) throw new InvalidArgumentError('Write it as KEY=VALUE.');
  return { ...earlier, [text.slice(0, at)]: text.slice(at + 1) };
}

function addVolume(text: string, earlier: string[] = []): string[] {
  const path = resolve(text);
  const within = (inner: string, outer: string): boolean => `${inner}/`.startsWith(`${outer}/`);
  const other = earlier.find((known) => within(known, path) || within(path, known));
  if (text === '') throw new InvalidArgumentError('Give a folder.');
  if (other) throw new InvalidArgumentError(`It overlaps the volume ${other}.`);
  return [...earlier, path];
}

export const addServingFlags = (command: Command): Command =>
  addGatewayOptions(command)
    .option('--host <addr>', 'the address to listen on', '127.0.0.1')
    .option('--advertise <addr>', 'on the aws engine, the address that other machines reach this one by')
    .addOption(
      new Option('--ports <ports>', 'auto, or SCSP,S3,ADMIN,METRICS')
        .argParser(parsePorts)
        .default(parsePorts(DEFAULT_PORTS), DEFAULT_PORTS),
    )
    .option('--volume <dir>', 'a folder on a disk of its own; repeatable (default: in the data folder)', addVolume)
    .option(
      '--subcluster <name>',
      'a rack or zone that fails as one; dealt to the nodes in turn',
      (text, earlier: string[] = []) => [...earlier, plainName(text)],
    )
    .option(
      '--workers <n>',
      "processes that serve each node's data ports, to use more cores (default: 1)",
      wholeNumber(1, 64),
    )
    .option('--set <key=value>', 'a cluster setting; repeatable', addSetting);
