"""From sweeps to maps: ``composite`` makes one of the ``kinds``, and ``merge`` joins the radars."""
