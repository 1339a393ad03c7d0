export const S3_SETTINGS = {};
