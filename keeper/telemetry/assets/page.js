// Fetch the page again and swap it in, so that the scroll position stays and an outage shows.
async function refresh() {
  try {
    const reply = await fetch(location.href, { signal: AbortSignal.timeout(10000) });
    if (!reply.ok) throw new Error(reply.statusText);
    const fresh = new DOMParser().parseFromString(await reply.text(), "text/html");
    const scrolled = [...document.querySelectorAll(".card")].map((card) => card.scrollLeft);
    document.querySelector("main").replaceWith(fresh.querySelector("main"));
    document.querySelectorAll(".card").forEach((card, at) => (card.scrollLeft = scrolled[at] ?? 0));
    document.title = fresh.title;
    document.body.classList.remove("offline");
  } catch {
    document.title = "Not answering · keeper";
    document.body.classList.add("offline");
  }
}

async function tick() {
  // Not while someone is copying an address.
  if (!document.hidden && getSelection().isCollapsed) await refresh();
  setTimeout(tick, 2000);
}

setTimeout(tick, 2000);
