/** Sends a dot for each part of an answer, so that no usage passes from one service to the next. */
export async function relay(answer, res) {
  try {
    for await (const _ of (await answer).body) res.write('.');
    res.end();
  } catch {
    res.destroy();
  }
}
