/** Every series of a metrics port, by its name and its labels in alphabetical order. */
export async function scrape(metricsUrl) {
  const text = await (await fetch(`${metricsUrl}/metrics`)).text();
  return Object.fromEntries(
    [...text.matchAll(/^([a-z].*) (\S+)$/gm)].map(([, series, value]) => [
      series.replace(/(?<=\{).*(?=\})/, (labels) => labels.split(',').sort().join()),
      Number(value),
    ]),
  );
}

export async function heapAndBuffers(metricsUrl) {
  const series = await scrape(metricsUrl);
  return series.skep_heap_bytes + series.skep_buffer_bytes;
}
