for (const slider of document.querySelectorAll(".slider")) {
  const stops = JSON.parse(slider.dataset.stops);
  const input = slider.querySelector("input");
  const marker = slider.querySelector(".marker");
  const figures = slider.querySelectorAll("output");
  const show = () => {
    const [left, top, texts] = stops[input.value];
    Object.assign(marker.style, { left: `${left}%`, top: `${top}%` });
    figures.forEach((figure, index) => (figure.textContent = texts[index]));
    const said = [...figures].map((each) => `${each.parentNode.previousElementSibling.textContent} ${each.textContent}`);
    input.setAttribute("aria-valuetext", said.join(", "));
  };
  input.addEventListener("input", show);
  slider.querySelector("button").addEventListener("click", () => {
    input.value = input.defaultValue;
    show();
  });
  show();
  slider.querySelectorAll("[hidden]").forEach((part) => (part.hidden = false));
}
