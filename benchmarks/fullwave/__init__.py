"""Arrays solved full-wave by NEC-2: a truth from outside thzcal's model."""
