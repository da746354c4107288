// The warnings that bear on the links that are shown. A case with no link points to one that may be missing.
const SHOWN_CASES = 4;

// Each flag or command in a cure is set apart, so that it can be copied whole.
function cureParts(cure) {
  const [, before, command] = cure.match(/^(.*?)((?:permsvar |--).*)\.$/s) ?? [];
  if (!command) return wholeWords(cure);
  return [...wholeWords(before), ...command.split(/ (?=--)/).flatMap((flag) => [html("code", {}, flag), " "])];
}

function cautionItem({ title, text }, cases) {
  if (!cases.length) return html("li", {}, html("b", {}, `${title}. `), ...cureParts(text));
  const pairs = listed(
    cases.map((each) => html("span", { class: "name" }, each.text)),
    SHOWN_CASES,
  );
  return html("li", {}, html("b", {}, `${title}: `), ...pairs, `. ${text} `, ...cureParts(cases[0].cure));
}

// List the cautions that have a case which `isWanted`, and with `general` those about the whole graph too.
function cautionItems(isWanted, general) {
  return data.cautions.flatMap((caution) => {
    const cases = caution.cases.filter(isWanted);
    return cases.length || (general && !caution.cases.length) ? [cautionItem(caution, cases)] : [];
  });
}

function drawCautions() {
  const isWanted = (each) => (each.link === null ? touchesChosen(each) : isShown(data.links[each.link]));
  const items = cautionItems(isWanted, true);
  byId("warnings").replaceChildren(...items);
  byId("no-warnings").hidden = items.length > 0 || !shownLinks().length;
}
