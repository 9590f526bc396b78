"""The hook specifications. A hook only offers component classes; the config picks among them."""

import pluggy

hookimpl = pluggy.HookimplMarker("scenephot")
