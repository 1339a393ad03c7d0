import { type Command, InvalidArgumentError, Option } from 'commander';

export interface Ports {
  scsp: number;
  s3: number;
  admin: number;
  metrics: number;
}

export interface UpOptions {
  data: string;
  name?: string;
  host: string;
  ports: Ports | 'auto';
  volume?: string[];
  set?: Record<string, string>;
  engine: 'embedded' | 'aws';
}

const DEFAULT_PORTS = '8080,8090,8091,9100';

function parsePorts(text: string): Ports | 'auto' {
  if (text.toLowerCase() === 'auto') return 'auto';
  const numbers = text.split(',').map(Number);
  const [scsp = 0, s3 = 0, admin = 0, metrics = 0] = numbers;
  if (
    new Set(numbers).size === 4 &&
    numbers.length === 4 &&
    numbers.every((port) => Number.isInteger(port) && port > 0 && port < 65_536)
  ) {
    return { scsp, s3, admin, metrics };
  }
  throw new InvalidArgumentError('Give auto, or four different ports as SCSP,S3,ADMIN,METRICS.');
}

function addSetting(text: string, earlier: Record<string, string> = {}): Record<string, string> {
  const at = text.indexOf('=');
  if (at < 1) throw new InvalidArgumentError('Write it as KEY=VALUE.');
  return { ...earlier, [text.slice(0, at)]: text.slice(at + 1) };
}

const addPath = (path: string, earlier: string[] = []): string[] => [...earlier, path];

export function addUpCommand(program: Command): void {
  program
    .command('up')
    .description('Run everything on this machine: nodes, API, handlers and schedule')
    .option('--data <dir>', 'the folder for the catalog, the key and the logs', './skep-data')
    .option('--name <name>', 'the cluster, and its default domain (default: "skep")')
    .option('--host <addr>', 'the address to listen on', '127.0.0.1')
    .addOption(
      new Option('--ports <ports>', 'auto, or SCSP,S3,ADMIN,METRICS')
        .argParser(parsePorts)
        .default(parsePorts(DEFAULT_PORTS), DEFAULT_PORTS),
    )
    .option('--volume <dir>', 'a folder on a disk of its own; repeatable (default: one in the data folder)', addPath)
    .option('--set <key=value>', 'a cluster setting; repeatable', addSetting)
    .addOption(
      new Option('--engine <engine>', 'where the catalog and the queue live')
        .choices(['embedded', 'aws'])
        .default('embedded'),
    )
    .action(async (options: UpOptions) => (await import('./up.ts')).up(options));
}
