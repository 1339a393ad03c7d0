import type { NodeCall } from '../../shared/nodes/calls.ts';
import type { StorageNode } from '../node.ts';

type Serve<In, Out> = (node: StorageNode, input: In) => Promise<Out>;
export type ServedCall = [name: string, serve: Serve<never, unknown>];

export const on = <In, Out>({ name }: NodeCall<In, Out>, serve: Serve<In, Out>): ServedCall => [name, serve];
