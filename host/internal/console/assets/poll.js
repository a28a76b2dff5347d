// Repeats a question, one at a time, and says when its last answer is no longer current.

const periodMs = 2000;
const longestPauseMs = 10_000;
const lateMs = 5000;

export const hiddenTab = new Error("nothing is asked while this tab is hidden");

export const pause = (ms = periodMs) => new Promise((resolve) => setTimeout(resolve, ms));

// poll calls show with each answer, and stale with each reason to doubt the last. A slow answer
// lengthens the pause and a hidden tab asks nothing, as every question is work for the cluster.
export async function poll(ask, show, stale) {
  for (;;) {
    if (document.hidden) {
      stale(hiddenTab);
      await new Promise((resolve) => document.addEventListener("visibilitychange", resolve, { once: true }));
    }
    const began = performance.now();
    const late = setTimeout(stale, lateMs, new Error(`${location.host} has not answered for ${lateMs / 1000} s`));
    let tookMs = 0;
    const answered = (answer) => {
      tookMs = performance.now() - began;
      show(answer);
    };
    await ask().then(answered, stale).catch((fault) => {
      reportError(fault);
      stale(fault);
    });
    clearTimeout(late);
    await pause(Math.min(Math.max(periodMs, 3 * tookMs), longestPauseMs));
  }
}
