from tnkf_graph.recordings.reading import read_recording as read_recording
from tnkf_graph.recordings.reading import stream_recording as stream_recording
