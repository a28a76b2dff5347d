// What outlasts a reload. Where the browser forbids storage, nothing does.

function slot(area, name) {
  const attempt = (use) => {
    try {
      return use(window[area]);
    } catch {
      return null;
    }
  };
  return {
    read: () => attempt((storage) => storage.getItem(name)),
    write: (value) => attempt((storage) => storage.setItem(name, value)),
    clear: () => attempt((storage) => storage.removeItem(name)),
  };
}

export const savedToken = slot("sessionStorage", "caracal.token");
export const savedTheme = slot("localStorage", "caracal.theme");
