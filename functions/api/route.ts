import type { z } from 'zod';
import type { Action } from '../../shared/access/actions.ts';
import type { Arguments } from '../../shared/arguments.ts';
import type { ContextKind } from '../../shared/catalog/rows.ts';
import type { Scope } from '../../shared/catalog/scope.ts';
import type { Outcome } from '../../shared/management.ts';
import type { RequestRecord } from '../../shared/request-record.ts';
import type { Services } from '../../shared/services.ts';

/** A request that has been authenticated and authorised. */
export interface Call<Body = unknown> {
  services: Services;
  request: Request;
  /** Holds the caller. */
  record: RequestRecord;
  /** The context in the path. */
  scope: Scope;
  params: Record<string, string>;
  args: Arguments;
  body: Body;
}

/** One row of the table that gives routing, access control and the OpenAPI document. */
export interface Route<Body = unknown> {
  method: 'GET' | 'PUT' | 'POST' | 'PATCH' | 'DELETE';
  /** Whose path it hangs under: `/_admin/manage` for the root, and so on down. `storage` is `/api/storage`. */
  under: ContextKind | 'storage';
  /** The rest of the path, with `{name}` for a parameter. */
  path: string;
  summary: string;
  action: Action | 'public';
  /** The meaning of each query argument. */
  query?: Record<string, string>;
  body?: z.ZodType<Body>;
  /** A Response is sent as it is, and anything else as JSON with 200. */
  handle(call: Call<Body>): Promise<unknown>;
}

export const route = <Body>(definition: Route<Body>): Route => definition;

export const written = (message: string): Response =>
  Response.json({ message, code: 'WriteSucceeded', errors: [] } satisfies Outcome, { status: 201 });

export const removed = (message: string): Outcome => ({ message, code: 'DeleteSucceeded', errors: [] });
