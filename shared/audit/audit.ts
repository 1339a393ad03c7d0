import type { Deletion } from '../catalog/rows.ts';
import type { Scope } from '../catalog/scope.ts';
import { KIB } from '../limits.ts';
import type { Stoppable } from '../loop.ts';
import type { RequestObserver } from '../request-record.ts';
import { perServices, type Services } from '../services.ts';
import { GATEWAY_SETTINGS } from '../settings/gateway.ts';
import { readSettings } from '../settings/store.ts';
import { appendLines, type Rotation, requireWritable } from './file.ts';
import { type AuditEvent, auditLine, formatEvent } from './line.ts';

const GATHER_MILLISECONDS = 25;
const GATHER_BYTES = 64 * KIB;

/** Until `startAudit` names a file, each line goes straight to standard output, which is what Lambda needs. */
const sinks = perServices(() => ({ write: (line: string): void => void process.stdout.write(`${line}\n`) }));

/** Logs each request that it is shown. */
export function auditObserver(services: Services): RequestObserver {
  const sink = sinks(services);
  return (record) => sink.write(auditLine(record, services.clock.now()));
}

/** Sends this process's audit lines to a file, in batches. `-` leaves them on standard output. */
export function startAudit(services: Services, path: string): Stoppable & { observe: RequestObserver } {
  let gathered = '';
  let timer: NodeJS.Timeout | undefined;
  let rotation: Rotation | undefined;
  let lostLines = 0;

  function flush(): void {
    const lines = gathered;
    gathered = '';
    if (lines === '') return;
    try {
      appendLines(path, lines, rotation);
      if (lostLines > 0) services.log.error({ lostLines }, 'The audit log can be written again. Lines were lost');
      lostLines = 0;
    } catch (err) {
      if (lostLines === 0) services.log.error({ err }, 'The audit log cannot be written');
      lostLines += lines.split('\n').length - 1;
    }
  }

  function onTimer(): void {
    timer = undefined;
    flush();
    // For the next round: lines must not wait for a catalog that may be down.
    readSettings(services).then(
      (settings) => {
        rotation = {
          fileBytes: settings(GATEWAY_SETTINGS.auditFileBytes),
          files: settings(GATEWAY_SETTINGS.auditFiles),
        };
      },
      () => undefined,
    );
  }

  let stopped = false;
  if (path !== '-') {
    requireWritable(path);
    sinks(services).write = (line) => {
      gathered += `${line}\n`;
      // Handlers may still be finishing after the ports have closed.
      if (stopped || gathered.length >= Math.min(GATHER_BYTES, rotation?.fileBytes ?? GATHER_BYTES)) flush();
      else timer ??= setTimeout(onTimer, GATHER_MILLISECONDS);
    };
  }
  return {
    observe: auditObserver(services),
    async stop() {
      stopped = true;
      clearTimeout(timer);
      flush();
    },
  };
}

/** Logs objects that a handler has removed. Those of a recursive delete go under the id of the request that asked. */
export function auditReclaimed(
  services: Services,
  scope: Scope,
  { requestId = '-', by }: Pick<Deletion, 'requestId' | 'by'>,
  objects: { name: string; versionId?: string }[],
  { type, tags }: Pick<AuditEvent, 'type' | 'tags'> = { type: 'Scsp', tags: { recursive: 'yes' } },
): void {
  const event: AuditEvent = {
    at: services.clock.now(),
    requestId,
    type,
    operation: 'DELETE',
    user: by,
    status: 200,
    bytesIn: 0,
    bytesOut: 0,
    elapsedMilliseconds: 0,
    domain: scope.domain?.name,
    bucket: scope.bucket?.name,
    action: 'DeleteObject',
    tags,
  };
  const sink = sinks(services);
  for (const { name, versionId } of objects) {
    event.path = name;
    event.versionId = versionId;
    sink.write(formatEvent(event));
  }
}
