import type * as z from 'zod';
import type { Action } from '../../shared/access/actions.ts';
import type { Arguments } from '../../shared/arguments.ts';
import type { ContextKind } from '../../shared/catalog/rows.ts';
import type { Scope } from '../../shared/catalog/scope.ts';
import { LIMITS } from '../../shared/limits.ts';
import { MANAGEMENT_BASE, type Outcome } from '../../shared/management.ts';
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
  /** The action to ask for instead, in the context above, when the one at the end of the path does not exist yet. */
  creates?: Action;
  /** Lets in a logged-in caller whom no policy allows the action. The handler then keeps them to what is their own. */
  admits?(call: Call<undefined>): Promise<boolean>;
  /** A context in the path may be given by its UUID. */
  findsByUuid?: true;
  /** The same, even if it is deleted. Access is then decided by the lowest context that is not. */
  findsDeleted?: true;
  /** The meaning of each query argument. */
  query?: Record<string, string>;
  /** The meaning of each request header. */
  headers?: Record<string, string>;
  body?: z.ZodType<Body>;
  /** For the OpenAPI document: a body that the handler reads itself, and the status and shape of a success. */
  takes?: z.ZodType;
  status?: number;
  answers?: z.ZodType;
  /** A Response is sent as it is, and anything else as JSON with 200. */
  handle(call: Call<Body>): Promise<unknown>;
}

const LEVELS = ['tenant', 'domain', 'bucket'] as const;

export const levelsOf = ({ under }: Route): (typeof LEVELS)[number][] =>
  LEVELS.slice(0, (LEVELS as readonly string[]).indexOf(under) + 1);

export const fullPath = (route: Route): string =>
  (route.under === 'storage' ? '/api/storage' : MANAGEMENT_BASE) +
  levelsOf(route)
    .map((level) => `/${level}s/{${level}}`)
    .join('') +
  route.path;

export const route = <Body>(definition: Route<Body>): Route => definition;

/** The `size` of a page of a list. */
export const pageSize = (args: Arguments): number =>
  args.integer('size', 0, LIMITS.listingRows) ?? LIMITS.listingDefaultRows;

export const done = (message: string): Outcome => ({ message, code: 'WriteSucceeded', errors: [] });

export const written = (message: string): Response => Response.json(done(message), { status: 201 });

export const removed = (message: string): Outcome => ({ message, code: 'DeleteSucceeded', errors: [] });
