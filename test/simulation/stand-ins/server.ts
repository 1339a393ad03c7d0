/** Calls reach a node through the simulated network. */
export const startListener = async () => ({ port: 0, stop: async () => undefined });
