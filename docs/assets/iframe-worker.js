// The theme searches in a web worker, which browsers refuse to a page that is opened from a file.
// There a hidden frame stands in for it. The theme fetches such a script from the internet unless one has this name.
if (location.protocol === "file:") {
  window.Worker = class extends EventTarget {
    constructor(address) {
      super();
      const frame = Object.assign(document.createElement("iframe"), { hidden: true });
      const inner = document.body.appendChild(frame).contentWindow;
      inner.postMessage = (data) => this.dispatchEvent(new MessageEvent("message", { data }));
      inner.importScripts = () => {};
      const loaded = new Promise((onload) => {
        inner.document.head.append(Object.assign(inner.document.createElement("script"), { src: address, onload }));
      });
      this.postMessage = (data) => loaded.then(() => inner.dispatchEvent(new MessageEvent("message", { data })));
    }
  };
}
