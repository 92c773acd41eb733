"""Sizes past which input is refused."""

FILE_BYTES = 256 * 2**20  # on disk, and again after decompression
COLUMNS = 200_000  # of a table that is not text, where a few bytes can claim any number
AGENTS = 1_000_000
LINKS = 5_000_000
DENSE_LINKS, LINKS_AN_AGENT = 500_000, 10  # a graph may pass either, but not both
CLIQUES_PER_AGENT = 10_000
CLIQUE_MEMBERS = 1_000_000  # summed over all cliques, or twice the links if that is more
LONGEST_TIME = 1e7  # seconds. Past this, a float could not tell two microseconds apart in a sum of delays
