// The author's interface pages.

export class InterfacePages {
  constructor(container, model, host) {
    this.columns = [];
    this.onChange = () => {};
  }

  draw(runs) {}

  destroy() {}
}
