"""The relay, for sites that can only dial out. It holds no key that opens what it carries."""
