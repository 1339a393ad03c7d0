import * as z from 'zod';
import type { DocumentType } from '../../../shared/catalog/documents.ts';

export const FINDING = z.object({
  kind: z.enum([
    'open-to-anonymous',
    'open-to-all-users',
    'owner-locked-out',
    'unknown-tenant',
    'unknown-domain',
    'unknown-user',
    'resource-out-of-scope',
    'directory-password-missing',
  ]),
  message: z.string(),
  sid: z.string().optional(),
});

export type Finding = z.output<typeof FINDING>;

export interface Report {
  findings: Finding[];
  /** The stamps of the documents that were checked. When they change, the contexts below are checked again too. */
  basis: string;
}

/** Kept as a document, so that it goes when its context does. */
export const FINDINGS: DocumentType<Report> = { name: 'access/findings', compile: (value) => value as Report };
