export const METERING_SETTINGS = {};
