reach n1
n1 < cut
reach n2
n2 < cut
reach n3
n3 < cut
reach n1
