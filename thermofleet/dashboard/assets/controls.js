// The sliders and buttons. They show what the run holds, except while someone is moving one.
"use strict";

const Controls = (() => {
  const percent = (share) => `${+(share * 100).toFixed(1)}%`;
  const DIALS = {
    drop_rate: percent,
    cut_share: percent,
    setpoint_offset_kw: (kw) => `${kw.toLocaleString("en", { signDisplay: "exceptZero" })} kW`,
  };
  let held = null;
  let paused = false;
  let unanswered = 0;
  let answeredAt = 0;
  let queue = Promise.resolve();

  function label(name, value) {
    document.querySelector(`output[for=${name}]`).value = DIALS[name](value);
    byId(name).ariaValueText = DIALS[name](value);
  }

  function say(text, failed = false) {
    byId("answer").textContent = text;
    byId("answer").classList.toggle("bad", failed);
  }

  function setDials(controls) {
    for (const name of Object.keys(DIALS).filter((name) => name !== held)) {
      byId(name).value = controls[name];
      label(name, controls[name]);
    }
    paused = controls.paused;
    byId("pause").textContent = paused ? "Resume" : "Pause";
  }

  // One at a time, so that changes reach the run in the order in which they were made.
  function send(change) {
    unanswered += 1;
    queue = queue.then(async () => {
      try {
        const answer = await Api.request("api/controls", change);
        if (unanswered === 1) setDials(answer.controls);
        const recorded = Object.keys(change).some((key) => key !== "paused");
        if (recorded) say(`The change holds from round ${answer.from_round.toLocaleString("en")}.`);
        else say(answer.controls.paused ? "Paused. Changes wait for the next round." : "The run goes on.");
      } catch (error) {
        say(`Not changed. ${error.message[0].toUpperCase()}${error.message.slice(1)}.`, true);
      }
      unanswered -= 1;
      answeredAt = performance.now();
    });
  }

  // About half the baseline each way, in round steps.
  function fitSetpointDial(state) {
    const dial = byId("setpoint_offset_kw");
    const baselineKw = state.latest?.baseline_kw ?? 2.4 * state.agents;
    const reachKw = Math.max(baselineKw / 2, Math.abs(state.controls.setpoint_offset_kw), 1);
    const stepKw = 10 ** Math.floor(Math.log10(reachKw / 10));
    const endKw = +(Math.ceil(reachKw / stepKw) * stepKw).toPrecision(6);
    Object.assign(dial, { min: -endKw, max: endKw, step: stepKw });
  }

  // `askedAt` is when `state` was requested: one from before the last change would undo it on screen.
  function show(state, askedAt) {
    byId("controls").disabled = !state.controls || state.status === "finished";
    if (state.status === "finished") say("The run is over. Its scenario.toml holds every change made here.");
    if (!state.controls || unanswered || askedAt < answeredAt) return;
    if (held === null) fitSetpointDial(state);
    setDials(state.controls);
  }

  for (const name of Object.keys(DIALS)) {
    const dial = byId(name);
    dial.oninput = () => label((held = name), dial.valueAsNumber);
    dial.onchange = () => {
      held = null;
      send({ [name]: dial.valueAsNumber });
    };
    // A slider that is dragged back to where it stood fires no change.
    dial.onpointerup = dial.onpointercancel = dial.onblur = () => setTimeout(() => (held = null));
  }
  byId("heal").onclick = () => send({ heal: true });
  byId("pause").onclick = () => send({ paused: !paused });
  say("Each change is recorded with its round in the run's scenario.toml.");

  return { show, send };
})();
