// Finds out what the visitor may do, and asks for a token if the host wants one.

import { Api } from "./api.js";
import { byId, say } from "./dom.js";
import { pause } from "./poll.js";
import { savedToken } from "./storage.js";

// signIn tells unreachable of each failure that is not the token's. Whenever a token
// stops counting the page is loaded again, so that nothing which it has seen is left.
export async function signIn(unreachable) {
  let token = savedToken.read();
  for (;;) {
    try {
      const rights = await new Api(token).rights();
      admit(token);
      return { api: new Api(token, () => location.reload()), rights };
    } catch (problem) {
      if (problem.status === 401) {
        savedToken.clear();
        token = await askForToken(token ? "The token is wrong, or has been revoked." : "");
      } else {
        showPrompt(false);
        unreachable(problem);
        await pause();
      }
    }
  }
}

function showPrompt(shown) {
  byId("sign-in").hidden = !shown;
  byId("health").hidden = shown;
}

async function askForToken(complaint) {
  const input = byId("token");
  showPrompt(true);
  say(byId("sign-in-problem"), complaint);
  input.focus();
  await new Promise((resolve) => {
    byId("sign-in").onsubmit = (event) => {
      event.preventDefault();
      resolve();
    };
  });
  const token = input.value.trim();
  input.value = "";
  return token;
}

function admit(token) {
  showPrompt(false);
  if (!token) return;
  savedToken.write(token);
  byId("sign-out").hidden = false;
  byId("sign-out").addEventListener("click", () => {
    savedToken.clear();
    location.reload();
  });
}
