import type { Services } from '../shared/services.ts';
import type { Volume } from './volumes/volume.ts';

/** What the data path works with: the catalog, and this node's disks. */
export interface StorageNode {
  id: string;
  services: Services;
  volumes: Map<string, Volume>;
}
