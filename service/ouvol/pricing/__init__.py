"""Price requests: reading, planning and answering them."""
