// The choice of light, dark or the system's theme.

import { byId } from "./dom.js";
import { savedTheme } from "./storage.js";

export function offerThemes() {
  const choice = byId("theme");
  document.documentElement.dataset.theme = choice.value = savedTheme.read() ?? "system";
  choice.addEventListener("change", () => {
    document.documentElement.dataset.theme = choice.value;
    savedTheme.write(choice.value);
  });
}

export function onThemeChange(listener) {
  byId("theme").addEventListener("change", listener);
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", listener);
}
