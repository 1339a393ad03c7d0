import { joined } from './contents.ts';

// The state of a name is its versions, oldest first, as `{ by, label }`. `by` is the number of the request that made
// the version, and a delete marker has no label. A step takes a state to the next, or to nothing if it could not have
// happened in that state.

const liveLabel = (state) => state.at(-1)?.label;
const adding = (state, { versioned, by }, label) => [...(versioned ? state : []), { by, label }];
const deleting = (state, request) => (request.versioned ? adding(state, request, undefined) : []);
const only = (holds, next) => (holds ? next : undefined);

export const STEPS = {
  put: (state, request) => adding(state, request, request.label),
  create: (state, request) => only(liveLabel(state) === undefined, adding(state, request, request.label)),
  append: (state, request) =>
    only(liveLabel(state) !== undefined, adding(state, request, joined(liveLabel(state), request.label))),
  delete: deleting,
  deleteIf: (state, request) => only(liveLabel(state) === request.label, deleting(state, request)),
  deleteVersion: (state, { of }) => state.filter(({ by }) => by !== of),
  sees: (state, { label }) => only(liveLabel(state) === label, state),
  seesOne: (state) => only(liveLabel(state) !== undefined, state),
  seesVersion: (state, { of, label }) => only(state.find(({ by }) => by === of)?.label === label, state),
  seesAll: (state, { labels }) =>
    only(labels.length === state.length && state.every(({ label }, nth) => label === labels[nth]), state),
};

/**
 * Whether the requests on one name can be put in one order, each at a moment between its start and its end, in which
 * every answer is right. A request that is `unclear` may also have had no effect.
 */
export function isLinearizable(requests) {
  const tried = new Set();
  function search(left, state) {
    if (left.length === 0) return true;
    const place = `${left.map(({ by }) => by)}/${state.map(({ by, label }) => `${by}=${label}`)}`;
    if (tried.has(place)) return false;
    tried.add(place);
    const firstEnd = Math.min(...left.map(({ end }) => end));
    return left.some((request) => {
      if (request.start > firstEnd) return false;
      const [rest, next] = [left.filter((other) => other !== request), STEPS[request.step](state, request)];
      return (next !== undefined && search(rest, next)) || (request.unclear && search(rest, state));
    });
  }
  return search(requests, []);
}

export const describeRequests = (requests) =>
  requests
    .map(({ by, start, end, step, unclear, label, labels, of }) => {
      const facts = JSON.stringify({ label, labels, of, unclear });
      return `\n  #${by} ${start.toFixed(2)} to ${end.toFixed(2)} ${step} ${facts}`;
    })
    .join('');
