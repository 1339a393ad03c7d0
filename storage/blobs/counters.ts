import { Counter } from 'prom-client';
import { perServices } from '../../shared/services.ts';
import { registryOf } from '../monitoring/registry.ts';

export const healthCounters = perServices((services) => {
  const counter = (name: string, help: string): Counter =>
    new Counter({ name, help, registers: [registryOf(services)] });
  return {
    rebuilt: counter('skep_pieces_rebuilt_total', 'Copies and segments written by repair, draining or conversion.'),
    damaged: counter('skep_pieces_damaged_total', 'Copies and segments that a check found missing or unsound.'),
    scrubbed: counter('skep_scrubbed_bytes_total', 'Stored bytes that were read to check them.'),
    collected: counter('skep_orphans_collected_total', 'Pieces that were removed because nothing named them.'),
  };
});
