import type { VNode } from 'preact';
import { useEffect, useRef } from 'preact/hooks';
import uPlot from 'uplot';
import { METRICS, type Metric, type Span } from '../api/usage.ts';
import { bytes, dateTime } from '../format.ts';
import { useStore } from '../store.ts';
import { theme } from './theme.ts';

interface ChartProps {
  metric: Metric;
  span: Span;
  values: number[];
  height: number;
}

const BYTE_STEPS = Array.from({ length: 56 }, (_, power) => 2 ** power);
const DAY = new Intl.DateTimeFormat(undefined, { month: 'short', day: 'numeric', timeZone: 'UTC' });
const LOCAL_DAY = new Intl.DateTimeFormat(undefined, { month: 'short', day: 'numeric' });
const HOUR = new Intl.DateTimeFormat(undefined, { hour: 'numeric', minute: '2-digit' });

/** Days are UTC days, as metering keeps them. Hours show in local time. */
export const periodLabel = ({ groupBy }: Span, start: number): string =>
  groupBy === 'day' ? `${DAY.format(start)} (UTC)` : dateTime(start);

function optionsFor({ metric, span, height }: ChartProps, width: number): uPlot.Options {
  const { label, format, isLevel } = METRICS[metric];
  const style = getComputedStyle(document.documentElement);
  const color = (name: string): string => style.getPropertyValue(name);
  const axis = { stroke: color('--muted'), font: `12px ${style.fontFamily}`, ticks: { show: false } };
  const byDay = span.groupBy === 'day';
  const halfStep = ((span.starts[1] ?? 0) - (span.starts[0] ?? 0)) / 2;
  const tick = (time: number): string =>
    (byDay ? DAY : new Date(time).getHours() === 0 ? LOCAL_DAY : HOUR).format(time);
  const shape: uPlot.Series = isLevel
    ? { width: 2, fill: `${color('--chart')}2b` }
    : { width: 0, fill: color('--chart'), paths: uPlot.paths.bars?.({ size: [0.7, 40], radius: 0.12 }) };
  return {
    width,
    height,
    ms: 1,
    ...(byDay && { tzDate: (time: number) => uPlot.tzDate(new Date(time), 'Etc/UTC') }),
    padding: [12, 16, 0, 0],
    cursor: { y: false, drag: { x: false } },
    scales: {
      x: { range: (_, min, max) => (isLevel ? [min, max] : [min - halfStep, max + halfStep]) },
      y: { range: (_, _min, max) => [0, Math.max(max * 1.12, 4)] },
    },
    axes: [
      { ...axis, space: 80, size: 30, grid: { show: false }, values: (_, times) => times.map(tick) },
      {
        ...axis,
        size: 68,
        space: 40,
        grid: { stroke: color('--line'), width: 1 },
        ...(format === bytes && { incrs: BYTE_STEPS }),
        values: (_, amounts) => amounts.map(format),
      },
    ],
    series: [
      { label: 'Time', value: (_, time) => (time == null ? '–' : periodLabel(span, time)) },
      {
        ...shape,
        label,
        stroke: color('--chart'),
        points: { show: false },
        value: (_, amount) => (amount == null ? '–' : format(amount)),
      },
    ],
  };
}

export function Chart(props: ChartProps): VNode {
  const { metric, span, values, height } = props;
  const ref = useRef<HTMLDivElement>(null);
  const colors = useStore(theme);
  useEffect(() => {
    const box = ref.current;
    if (!box) return;
    const plot = new uPlot(optionsFor(props, box.clientWidth), [span.starts, values], box);
    const observer = new ResizeObserver(() => plot.setSize({ width: box.clientWidth, height }));
    observer.observe(box);
    return () => {
      observer.disconnect();
      plot.destroy();
    };
  }, [metric, span.from, values.join(), colors]);
  const { label, format } = METRICS[metric];
  const summary = `${label} by ${span.groupBy}: highest ${format(Math.max(...values))}, latest ${format(values.at(-1) ?? 0)}`;
  if (!values.some(Boolean)) {
    return (
      <p class="no-chart muted" style={{ height: `${height}px` }}>
        Nothing in this period yet.
      </p>
    );
  }
  return <div ref={ref} class="chart" role="img" aria-label={summary} />;
}
