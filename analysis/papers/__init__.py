"""The tables of results in the source papers, made again through the public interface."""
