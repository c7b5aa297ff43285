const STEPS = 32;

/** Lets the promise chains that are under way take their next steps, so that what they ask for can go in one call. It sets no timer. */
export async function letOthersRun(): Promise<void> {
  for (let step = 0; step < STEPS; step++) await undefined;
}
