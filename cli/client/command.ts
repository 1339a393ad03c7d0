import type { Command } from 'commander';
import { withExamples } from '../command-line.ts';
import { type Api, connect } from './api.ts';
import { render } from './render.ts';

export type Options = Partial<Record<string, string>>;

/** One command that talks to the management API. */
export interface ClientCommand {
  /** As commander takes it, such as `create <tenant>`. */
  usage: string;
  description: string;
  /** What follows the command's name. */
  examples: string[];
  options?: Record<string, string>;
  columns?: string[];
  needsPassword?: boolean;
  /** Text is printed as it is. Anything else is JSON under `--json`, and otherwise goes through `show`, or a table. */
  run(api: Api, args: (string | undefined)[], options: Options): Promise<unknown>;
  show?(result: never): string;
}

export function addClientCommand(parent: Command, definition: ClientCommand): void {
  const command = parent.command(definition.usage).description(definition.description);
  for (const [flags, meaning] of Object.entries(definition.options ?? {})) command.option(flags, meaning);
  const name = [parent.parent?.name(), parent.name(), command.name()].filter(Boolean).join(' ');
  withExamples(command, ...definition.examples.map((example) => `${name} ${example}`))
    .option('--json', 'print JSON')
    .action(async () => {
      const options = command.opts<Options>();
      const result = await definition.run(await connect(definition.needsPassword), command.processedArgs, options);
      if (typeof result === 'string') process.stdout.write(result);
      else if (options.json) console.log(JSON.stringify(result, null, 2));
      else console.log(definition.show?.(result as never) ?? render(result, definition.columns));
    });
}
