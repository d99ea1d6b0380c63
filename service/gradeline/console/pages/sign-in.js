// Asks for a token.

import { get, keepToken } from "../api.js";
import { live } from "../live.js";
import { failure } from "../parts/marks.js";
import { task } from "../parts/task.js";
import { refreshAll } from "../polling.js";
import { html, submitted } from "../view.js";

const signingIn = task();

async function signIn({ token, lasting }) {
  const [secret, refusal] = [token.trim(), new Error("this token is not valid")];
  if (!/^[ -~]+$/.test(secret)) throw refusal; // a header cannot carry it
  try {
    live.user = await get("me", {}, { secret });
  } catch (error) {
    throw error.status === 401 ? refusal : error;
  }
  keepToken(secret, Boolean(lasting));
  live.needsSignIn = false;
  refreshAll();
}

export const signInView = () => html`
  <main class="sign-in">
    <form class="panel" @submit=${submitted((values) => signingIn.run(() => signIn(values)))}>
      <h1 class="brand">
        <img src="console/icon.svg" alt="" />
        Gradeline
      </h1>
      <p>No alarm shows or sounds here until you sign in.</p>
      <label>
        <span>Token</span>
        <input type="password" name="token" autocomplete="current-password" autofocus required />
      </label>
      <label class="option">
        <input type="checkbox" name="lasting" />
        Stay signed in on this device
      </label>
      ${failure(signingIn.error)}
      <button class="primary">Sign in</button>
      <p class="quiet">An administrator makes tokens with “gradeline token create”.</p>
    </form>
  </main>
`;
