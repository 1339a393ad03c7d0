// The S3 figures for three nodes on this machine, beside one node and any peers.
import { compare } from './s3.ts';

const three = (set) => ({ args: ['--nodes', '3'], set });

export default (options) =>
  compare(
    {
      '1 node': {},
      '2 replicas': three({ 'policy.eCEncoding': 'disabled' }),
      '3:2': three({ 'policy.eCEncoding': '3:2' }),
    },
    options,
  );
