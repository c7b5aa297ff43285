export interface Contender {
  name: string;
  /** Does the work once, checks every answer, and gives the figure. */
  measure(): Promise<number>;
  /** After the last round: throws unless all the work was really done. */
  verify?(): Promise<void>;
}

export interface Scenario {
  /** What the figures count. */
  title: string;
  /** The least ratio that we aim for, of the first contender's median to each other's. With 0 there is none. */
  target?: number | number[];
  /** For figures in which less is better, so that ratios are taken the other way up: the most that the first may be, or Infinity. */
  atMost?: number;
  /** Starts the servers. The runner ends them with `cleanUp`. */
  setUp(): Promise<Contender[]>;
}

export function median(values: number[]) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/** How many times a second `work` did something that it does `count` times. */
export async function rateOf(count: number, work: () => Promise<unknown>) {
  const start = performance.now();
  await work();
  return count / ((performance.now() - start) / 1000);
}
