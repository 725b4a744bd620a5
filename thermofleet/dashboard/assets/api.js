// Requests to the run, with the token where one is needed.
"use strict";

const byId = (id) => document.getElementById(id);

const Api = (() => {
  const KEY = "thermofleet-token";

  // A fragment never leaves the browser. Taking it out of the address keeps it off shared screens.
  function takeTokenFromAddress() {
    const given = location.hash.match(/^#token=(.+)/);
    if (!given) return;
    let token = given[1];
    try {
      token = decodeURIComponent(token);
    } catch {
      // A token may hold a bare percent sign.
    }
    if (/^[!-~]+$/.test(token)) sessionStorage.setItem(KEY, token);
    history.replaceState(null, "", location.pathname);
    byId("unlock").hidden = true;
  }
  takeTokenFromAddress();
  addEventListener("hashchange", takeTokenFromAddress);

  byId("unlock").onsubmit = (event) => {
    event.preventDefault();
    sessionStorage.setItem(KEY, byId("token").value.trim());
    byId("unlock").reset();
    // An empty change tells at once whether the token is right.
    Controls.send({});
  };

  async function request(path, change) {
    const token = sessionStorage.getItem(KEY);
    const response = await fetch(path, {
      method: change ? "POST" : "GET",
      headers: token ? { Authorization: `Bearer ${token}` } : {},
      body: change && JSON.stringify(change),
      signal: AbortSignal.timeout(30000),
    });
    const body = await response.json();
    if (change || response.status === 401) byId("unlock").hidden = response.status !== 401;
    if (response.status === 401) {
      throw Object.assign(new Error(token ? "That token is wrong" : "Enter the token first"), { locked: true });
    }
    if (!response.ok) throw new Error(body.error);
    return body;
  }

  return { request, hasToken: () => sessionStorage.getItem(KEY) !== null };
})();
