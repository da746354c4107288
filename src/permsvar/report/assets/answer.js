// The answer in words: the strongest links, or what drives the chosen variable.
const SHOWN_FINDINGS = 6;
const SHOWN_NAMES = 6;
const VERDICTS = { hit: "true link", reversed: "reversed", false: "not in the truth" };

const surenessTag = (link) => html("span", { class: `tag ${link.band ?? "plain"}` }, link.sureness);
const variableButton = (variable) => html("button", { class: "name", "data-variable": variable }, names[variable]);

// "rain raises flow after 2 hours", and how sure that is.
function claim(link, showName) {
  const verb = html("span", { class: `verb ${link.sign}` }, link.verb);
  const verdict = link.verdict ? [" ", html("span", { class: `tag ${link.verdict}` }, VERDICTS[link.verdict])] : [];
  return [
    showName(link.cause),
    " ",
    verb,
    " ",
    showName(link.effect),
    ` ${link.when}. `,
    surenessTag(link),
    ...verdict,
  ];
}

function findingCard(link) {
  const button = { class: "quiet", "data-link": link.index, "aria-label": `See the evidence for ${linkName(link)}` };
  return html(
    "li",
    { class: "card" },
    html("p", { class: "claim" }, ...claim(link, variableButton)),
    html("p", { class: "hint" }, ...wholeWords(`${link.size} ${link.remarks}`)),
    html("button", button, "See the evidence"),
  );
}

function findingGroup(title, links) {
  if (!links.length) return [];
  const cards = html("ol", { class: "findings" }, ...links.slice(0, SHOWN_FINDINGS).map(findingCard));
  const rest = links.length - SHOWN_FINDINGS;
  const more = html("button", { class: "quiet", "data-jump": "links-heading" }, `The table has ${count(rest)} more`);
  return [html("h3", {}, title), cards, ...(rest > 0 ? [more] : [])];
}

// Links that the threshold hides were found all the same, and must not read as absent.
function hiddenRemark(hidden, noun) {
  if (!hidden.length) return [];
  const best = Math.max(...hidden.map((link) => link.percent));
  const text = `The threshold hides ${counted(hidden.length, noun)}, of ${data.standing} up to ${best}%. `;
  return [
    html("p", { class: "hidden-links" }, text, html("button", { class: "quiet", "data-reveal": "" }, "Show all")),
  ];
}

function beliefs(links) {
  const inBand = (band) => links.filter((link) => link.band === band).length;
  const bands = Object.keys(data.bands).filter(inBand);
  const tally = listed(
    bands.map((band) => html("b", { class: band }, `${count(inBand(band))} ${band}`)),
    3,
  );
  const wrong = Math.round(links.reduce((sum, link) => sum + 1 - link.percent / 100, 0));
  const doubt = wrong
    ? `Expect about ${count(wrong)} of them to be wrong or reversed`
    : "Probably none of them is wrong";
  const missing = data.expectedMissing ? `. The fit has probably missed about ${count(data.expectedMissing)} more` : "";
  return ["The links shown are ", ...tally, `. ${doubt}${missing}.`];
}

function wholeGraphAnswer() {
  const links = shownLinks();
  const lead = links[0]?.band ? [html("p", { id: "lead" }, ...beliefs(links))] : [];
  const hidden = data.links.filter((link) => !passesThreshold(link));
  return [...lead, ...hiddenRemark(hidden, "link"), ...findingGroup("The strongest links", links)];
}

function leadSentence(causes, undirected) {
  const name = nameOf(state.variable);
  const shown = causes.filter(passesThreshold);
  if (shown.length)
    return [
      name,
      " is driven by ",
      ...listed(
        shown.map((link) => nameOf(link.cause)),
        SHOWN_NAMES,
      ),
      ".",
    ];
  if (causes.length) return [name, ` has ${counted(causes.length, "cause")}, but none reaches ${state.threshold}%.`];
  if (undirected.length) return ["No variable is known to drive ", name, ", but it has links whose direction is open."];
  return ["No variable was found to drive ", name, `. ${data.searched}`];
}

function variableAnswer() {
  const links = data.links.filter(touchesChosen);
  const causes = links.filter((link) => link.directed && link.effect === state.variable);
  const effects = links.filter((link) => link.directed && link.cause === state.variable);
  const undirected = links.filter((link) => !link.directed);
  const sources = causes.length ? data.variance?.[state.variable] : undefined;
  const variance = sources ? [html("p", { id: "variance" }, ...wholeWords(sources))] : [];
  return [
    html("p", { id: "lead" }, ...leadSentence(causes, undirected)),
    ...variance,
    ...hiddenRemark(
      links.filter((link) => !passesThreshold(link)),
      "link",
    ),
    ...findingGroup("What drives it", causes.filter(passesThreshold)),
    ...findingGroup("Linked, direction open", undirected.filter(passesThreshold)),
    ...findingGroup("What it drives", effects.filter(passesThreshold)),
  ];
}

function drawAnswer() {
  if (!data.links.length) return;
  const isWhole = state.variable === null;
  byId("answer-heading").replaceChildren(
    ...(isWhole ? ["What was found"] : ["What drives ", nameOf(state.variable), "?"]),
  );
  byId("answer-body").replaceChildren(...(isWhole ? wholeGraphAnswer() : variableAnswer()));
}
