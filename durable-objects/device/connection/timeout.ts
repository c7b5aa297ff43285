/** Undefined if `outcome` takes longer. No timer is left behind to keep the object awake. */
export async function withTimeout<Value>(milliseconds: number, outcome: Promise<Value>): Promise<Value | undefined> {
  const late = Promise.withResolvers<undefined>();
  const timer = setTimeout(() => late.resolve(undefined), milliseconds);
  try {
    return await Promise.race([outcome, late.promise]);
  } finally {
    clearTimeout(timer);
  }
}
